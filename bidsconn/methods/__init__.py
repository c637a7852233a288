"""The methods of the app, one folder each. A folder that has ``fit.py`` is a method.

==================  =========================================================================
``__init__.py``     ``POSITION``, its place among the methods; imports nothing
``fit.py``          ``METHOD``: from series to tables
``settings.py``     its section, a subclass of ``Section``; imports no scientific library
``page.py``         ``subject_blocks(output)`` and ``group_blocks(output)``, for the reports
``kernels.py``      ``compile_kernels()``, which reaches each of its compiled functions
``<preset>.toml``   a preset
==================  =========================================================================

All but the first two may be absent.
"""
