"""The papers that there are. A new one is listed here."""

from malariafit.papers.aguas2008.paper import Aguas2008
from malariafit.papers.griffin2014.paper import Griffin2014
from malariafit.papers.griffin2015.paper import Griffin2015
from malariafit.papers.walker.paper import Walker2013, Walker2020

PAPERS = {
    paper.name: paper
    for paper in (Griffin2014(), Griffin2015(), Walker2013(), Walker2020(), Aguas2008())
}
