"""Expression trees: their calculus, their separation and their evaluation. numpy alone."""
