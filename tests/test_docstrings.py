"""Every public callable has a complete numpydoc docstring, and all examples run."""

import doctest
import importlib
import inspect
import pkgutil
import re

import gstools as gs
import pytest

import gstools_hmat as gh


def public_callables():
    """The functions and classes in ``__all__``, and the methods that we define on them."""
    found = {"CovModel.fit_likelihood": gs.CovModel.fit_likelihood}
    for name in gh.__all__:
        if callable(member := getattr(gh, name)):
            found[name] = member
        if inspect.isclass(member):
            for method_name, method in inspect.getmembers(member, inspect.isroutine):
                ours = (getattr(method, "__module__", None) or "").startswith(gh.__name__)
                if ours and (method_name == "__call__" or not method_name.startswith("_")):
                    found[f"{name}.{method_name}"] = method
    return found


def docstrings_with_examples():
    """The docstrings, public or not, that contain ``>>>``."""
    names = [module.name for module in pkgutil.walk_packages(gh.__path__, "gstools_hmat.")]
    modules = [importlib.import_module(name) for name in names if "__main__" not in name]
    # With empty globals, an example must import what it uses, as a reader would have to.
    found = [doctest.DocTestFinder().find(module, globs={}) for module in modules]
    # Public classes do not name the module that defines them, so it does not list them.
    classes = filter(inspect.isclass, (getattr(gh, name) for name in gh.__all__))
    found += [doctest.DocTestFinder().find(cls, module=False, globs={}) for cls in classes]
    return {test.name: test for tests in found for test in tests if test.examples}


PUBLIC = public_callables()
EXAMPLES = docstrings_with_examples()


def sections(member):
    """Map the titles of a numpydoc docstring to the text under them."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(member) or "", flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(section):
    """The names that a section lists, from lines such as ``a, b : float`` or ``**c``."""
    heads = re.findall(r"^(\S[^:\n]*)", section, flags=re.M)
    return {name.strip(" *") for head in heads for name in head.split(",")}


def arguments(member):
    """The arguments to describe. The protocol and the exceptions define none."""
    if member is gh.Solver or (inspect.isclass(member) and issubclass(member, Exception)):
        return {}
    parameters = inspect.signature(member).parameters
    return {name: parameter for name, parameter in parameters.items() if name != "self"}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_is_complete(name):
    member = PUBLIC[name]
    found, expected = sections(member), arguments(member)
    # Users receive a Fit and do not construct one, so its fields are listed as attributes.
    described = entries(found.get("Attributes" if member is gh.Fit else "Parameters", ""))
    open_ended = {key for key, each in expected.items() if each.kind is each.VAR_KEYWORD}
    if open_ended:  # the docstring may list the keywords in place of **name
        assert described >= expected.keys() - open_ended
        assert described - (expected.keys() - open_ended)
    else:
        assert described == expected.keys()
    if not inspect.isclass(member) and inspect.signature(member).return_annotation:
        assert found["Returns"].strip()
    assert ">>>" in found["Examples"]
    assert any(
        found["Examples"] in inspect.cleandoc(e.docstring) for e in EXAMPLES.values()
    )


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_prints_what_it_shows(name, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(gh.solvers.registry, "_solvers", dict(gh.solvers.registry._solvers))
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    result = runner.run(EXAMPLES[name], out=report.append)
    assert not result.failed, "".join(report)
