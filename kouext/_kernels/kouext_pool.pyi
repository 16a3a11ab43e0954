entry: object
