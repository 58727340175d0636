"""A trained model: planning and running its training, saving its weights, and loading it on a device."""
