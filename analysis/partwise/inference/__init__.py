"""Which terms matter, and by how much?"""
