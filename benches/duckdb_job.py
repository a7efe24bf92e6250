"""The peers' job in SQL, over the JSON Lines file named on the command line. Prints a line of JSON for each machine."""

import json
import sys

import duckdb

QUERY = """
WITH windows AS (
    SELECT machine, element, parameter, epoch_us(time) // 60000000 AS minute,
           avg(value) AS mean, avg(epoch(time)) AS seconds
    FROM read_json(?, format = 'newline_delimited', columns = {
        machine: 'VARCHAR', element: 'VARCHAR', parameter: 'VARCHAR', time: 'TIMESTAMP', value: 'DOUBLE'})
    GROUP BY ALL
), speeds AS (
    SELECT machine, arg_max(mean, minute) AS latest, max(seconds) AS now,
           (latest - arg_min(mean, minute)) / (now - min(seconds)) AS speed
    FROM windows GROUP BY machine, element, parameter
)
SELECT machine, sum(latest), min(now + (8 - latest) / speed) FILTER (speed > 0) FROM speeds GROUP BY machine
"""

if __name__ == "__main__":
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as database:
        database.execute("SET enable_progress_bar = false")
        for machine, sum_of_means, due in database.execute(QUERY, [sys.argv[1]]).fetchall():
            print(json.dumps({"machine": machine, "sum_of_means": sum_of_means, "due": due}))
