"""The methods of the app, one folder each. A folder that has ``fit.py`` is a method.

==================  =========================================================================
``__init__.py``     ``POSITION``, its place among the methods; imports nothing
``fit.py``          ``METHOD``: from series to tables
``settings.py``     its section, a subclass of ``Section``; imports no scientific library
``page.py``         ``subject_blocks(output)`` and ``group_blocks(output)``, for the reports
``kernels.py``      ``compile_kernels()``, for compiled functions that no rehearsal reaches
``<preset>.toml``   a preset
==================  =========================================================================

All but the first two may be absent.
"""
