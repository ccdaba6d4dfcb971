"""All that serves earlier releases: their stored formats, their pickles and their digests.

This folder is no stage. Each module is called from the one place where old data come in:

| Module | Reads | For |
|---|---|---|
| ``addresses`` | The module names in old pickles | The package's import |
| ``crossfits`` | A pickled ``CrossFit`` of 0.1, and its coding of covariates | ``hosts`` |
| ``estimates`` | The digest that 0.1 made of a DoWhy estimate | ``report`` |
| ``reports`` | Reports of formats 1 and 2 | ``report`` |
"""
