"""Methods that optimise on a surrogate, and confirm its optimum on the true model."""
