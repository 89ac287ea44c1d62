"""What is to be solved: the instance, its networks, the model's parameters and the rules."""
