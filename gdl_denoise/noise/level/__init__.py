"""A first reading of the noise's level, by brightness and place, as if the noise were white."""
