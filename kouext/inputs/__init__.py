"""Makes models and contracts from what users write down. The modules are private.

model_file  reads and writes a model as TOML
note_file   reads an autocallable note from TOML
typed       reads a trade's terms as people type them, in a table or on the command line
"""
