"""What the methods of reliability-based design optimisation (RBDO) share."""
