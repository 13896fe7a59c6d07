"""Response surfaces and polynomial chaos expansions."""
