"""Methods that weigh nothing: rules of thumb, decisions made elsewhere, and blends."""
