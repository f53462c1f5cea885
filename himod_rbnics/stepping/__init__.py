"""Time stepping and Newton's method, shared by the truth and by reduced models. numpy alone."""
