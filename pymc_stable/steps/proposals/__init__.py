"""How the steps propose moves, within a mode and between modes."""
