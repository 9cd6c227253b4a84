"""The formats of translators' tools, which hold both languages: gettext, XLIFF, TMX and TBX."""
