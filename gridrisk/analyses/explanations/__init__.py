"""Why a book's risk moved: the change between two cells, split among its drivers."""
