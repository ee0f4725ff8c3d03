import pytest

from isotrace.core.threads import MOST_AHEAD, map_ahead


@pytest.mark.parametrize("workers", [1, 2, 64])
def test_working_ahead_keeps_the_order_and_holds_only_a_few_results(workers):
    drawn = []

    def items():
        for item in range(20):
            drawn.append(item)
            yield item

    squares = []
    for square in map_ahead(lambda item: item**2, items(), workers):
        squares.append(square)
        assert len(drawn) - len(squares) <= min(workers - 1, MOST_AHEAD)
    assert squares == [item**2 for item in range(20)]


@pytest.mark.parametrize("workers", [1, 3])
def test_an_error_in_work_done_ahead_comes_in_its_turn(workers):
    results = map_ahead(lambda item: 6 // item, [2, 0, 3], workers)
    assert next(results) == 3
    with pytest.raises(ZeroDivisionError):
        next(results)
