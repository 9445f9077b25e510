async def beliefs(node, rows):
    return await node.global_sum(rows.sum())
