"""Other programs' model files.

An importer reads its source into a `draft.Draft`, with `refuse` for whatever it cannot translate. It then
calls `Draft.settle`, and `writing.write`, which loads the model before it writes anything.
"""
