"""Design-point methods: FORM, SORM and inverse FORM."""
