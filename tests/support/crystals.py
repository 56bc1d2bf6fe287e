"""Small invented structures, as CIF text."""

import tanspec as ts

# Copper chains along c. Their ligands break inversion on the bonds and leave a screw axis.
SCREW = """# a comment in Å
data_screw
_cell_length_a 7.012(3)
_cell_length_b 7.012(3)
_cell_length_c 12.40(1)
_cell_angle_alpha 90
_cell_angle_beta 90
_cell_angle_gamma 90.0(1)
loop_
_symmetry_equiv_pos_as_xyz
'x, y, z'
'-y, x, 1/4+z'
'-x, -y, z+0.5'
'Y,-X,Z+3/4'
loop_
_atom_site_label
_atom_site_type_symbol
_atom_site_fract_x
_atom_site_fract_y
_atom_site_fract_z
_atom_site_occupancy
Cu1 Cu2+ 0.0500(2) 0.02 0 1
O1 O 0.31(1) 0.12 0.07 1.0
O2 O 0.13 0.37 2.1D-1 .
"""


def named(group, cell, *atoms):
    """A file that names its space group and lists no operations."""
    tags = [f"length_{axis}" for axis in "abc"] + ["angle_alpha", "angle_beta", "angle_gamma"]
    lines = ["data_named", f"_symmetry_space_group_name_H-M '{group}'"]
    lines += [f"_cell_{tag} {value}" for tag, value in zip(tags, cell, strict=True)]
    lines += ["loop_", "_atom_site_label", *(f"_atom_site_fract_{axis}" for axis in "xyz")]
    return "\n".join([*lines, *atoms, ""])


PYROCHLORE = named("F d -3 m :2", (10, 10, 10, 90, 90, 90), "Yb1 .5 .5 .5", "O1 .375 .375 .375")
KAGOME = named("P 6/m m m", (6, 6, 9, 90, 90, 120), "Cu1 0.5 0 0", "O1 0.3333 0.6667 0")


def cell_of(folder, text, magnetic, **options):
    (folder / "crystal.cif").write_text(text, encoding="utf-8")
    return ts.interop.from_cif(folder / "crystal.cif", magnetic, **options)
