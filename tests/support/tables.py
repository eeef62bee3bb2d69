from topologies.files.formats import read_content
from topologies.files.tables import parse_table


def read_table(path, **keys):
    return parse_table(read_content(path, **keys)[0], path)
