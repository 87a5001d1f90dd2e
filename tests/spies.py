"""Shows that a test has reached the code that it names."""


def spy(monkeypatch, owner, name):
    """Return a list that gets the result of each call of a function or a method."""
    results, function = [], getattr(owner, name)

    def recorded(*arguments, **keywords):
        results.append(result := function(*arguments, **keywords))
        return result

    monkeypatch.setattr(owner, name, recorded)
    return results
