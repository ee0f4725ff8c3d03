"""The parameters of an mzML element, with those of the groups that it refers to."""

from isotrace.formats.scans import FormatError
from isotrace.formats.xml_stream import Element, local_name

Params = dict[str, Element]
"""cvParam elements by accession, and userParam elements by name."""

# Their parameters describe the spectrum itself, unlike those of its precursors.
_OWN_PARTS = frozenset({"scanList", "scan", "spectrumDescription"})


def gather(
    element: Element, groups: dict[str, Params], params: Params, parts: dict[str, Element]
) -> Params:
    """Add an element's parameters to `params` and its other children to `parts`.

    The first of a kind wins, so a spectrum that combines scans has the time of the first.
    """
    for child in element:
        # Only a cvParam has an accession, and asking for the tag of each would take longer.
        if accession := child.get(b"accession"):
            params.setdefault(accession, child)
        elif (name := local_name(child.tag)) in _OWN_PARTS:
            gather(child, groups, params, parts)
        elif name == "userParam":
            params.setdefault(child.get("name"), child)
        elif name == "referenceableParamGroupRef":
            if (group := groups.get(child.get("ref"))) is None:
                raise FormatError(f"the parameter group '{child.get('ref')}' is not defined")
            for key, param in group.items():
                params.setdefault(key, param)
        else:
            parts[name] = child
    return params


def value_of(params: Params, accession: str) -> str | None:
    param = params.get(accession)
    return None if param is None else str(param.get("value", ""))
