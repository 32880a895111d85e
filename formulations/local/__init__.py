"""From one start to one local optimum: scaling, mesh refits, and the crossing of breaks."""
