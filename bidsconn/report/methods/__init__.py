"""What a method adds to the reports, beyond the network, matrices and statistics of its edges.

A module named after the method may define either of::

    def subject_blocks(output: Output) -> list[Block]
    def group_blocks(output: Output) -> list[Block]

``output`` is a :class:`bidsconn.derivatives.reader.Output`: the tables that the method wrote.
"""
