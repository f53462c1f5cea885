"""UFL forms as expression trees: their pull-back, their affine split and their quadrature."""
