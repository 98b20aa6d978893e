"""Reports as single HTML files. `page` and `charts` serve any report; the rest make that of a recording."""
