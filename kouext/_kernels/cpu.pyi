supported: dict[str, bool]
