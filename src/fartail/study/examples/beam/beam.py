"""The model of beam.toml. Each argument is an array, with one value for each run."""


def deflection(E, load, width, length):
    return 4 * load * length**3 / (E * width**4)
