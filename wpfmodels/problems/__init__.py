"""Problems: what is decided from an estimate, and what that costs."""
