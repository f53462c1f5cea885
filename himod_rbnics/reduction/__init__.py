"""From a truth to a reduced model. It knows no problem class and no discretization."""
