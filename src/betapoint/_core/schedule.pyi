class BlockCode:
    row_count: int
    length: int
