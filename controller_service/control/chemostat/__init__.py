"""Control of a chemostat's biomass and substrate by its feed."""
