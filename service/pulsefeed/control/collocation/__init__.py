"""The paper's solver: full discretisation by Radau collocation."""
