"""Reading Minibex, the modelling language of IBEX."""
