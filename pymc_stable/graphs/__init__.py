"""Private: reading PyTensor graphs, whatever law they hold."""
