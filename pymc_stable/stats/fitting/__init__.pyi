from .result import StableFit as StableFit  # stored pickles look for the class here
