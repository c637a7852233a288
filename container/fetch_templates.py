"""Fill the image's TemplateFlow cache: every named atlas, and the template for raw images."""

from bidsconn.preproc import template, templateflow
from bidsconn.signals.catalogue import fetch_atlases

if __name__ == "__main__":
    fetch_atlases()
    for name in template.TEMPLATEFLOW_FILES:
        templateflow.fetch(template.TEMPLATEFLOW_SPACE, name)
