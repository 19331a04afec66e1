"""Does a series follow a model, or the noise of another series?"""
