supported: dict[str, bool]
openmp: bool
