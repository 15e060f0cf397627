"""How the data relate to a predictor: the observed cells, the links and the likelihoods."""
