"""Arrays, model matrices, outcome families and Newton's method. Nothing here knows of surveys."""
