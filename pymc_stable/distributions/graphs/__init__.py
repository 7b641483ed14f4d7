"""Reading and evaluating PyTensor graphs, whatever law they hold."""
