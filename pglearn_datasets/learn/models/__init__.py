"""Ready-to-train models: a network, repair layers and a loss, composed."""
