"""Fill the image's TemplateFlow cache: the small atlases, and the template for raw images."""

from bidsconn.preproc import templateflow
from bidsconn.signals.catalogue import offline_files

if __name__ == "__main__":
    for space, name in offline_files():
        templateflow.fetch(space, name)
