"""What the reliability methods share: the limit state in standard space, systems, results."""
