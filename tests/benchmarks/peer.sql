-- The steps of docs/method.md. Prices stay in whole hundredths, so that ties are exact, and a
-- day and its expiry month share one integer, so that groups and joins have a narrow key.
WITH pairs AS MATERIALIZED (
    SELECT
        ((y - 1900) * 512 + m * 32 + d) * 4096 + (expiry_y - 1900) * 16 + expiry_m AS term,
        strike,
        max(price) FILTER (side = 'C') AS call,
        max(price) FILTER (side = 'P') AS put
    FROM read_csv(
        $folder || '/*/ODAX_*.txt', delim = '\t', header = true, auto_detect = false,
        columns = {
            y: 'INT', m: 'INT', d: 'INT', product: 'TEXT', side: 'TEXT',
            expiry_y: 'INT', expiry_m: 'INT', strike: 'INT', price: 'INT'
        }
    )
    GROUP BY ALL
),
usable AS NOT MATERIALIZED (
    FROM pairs WHERE call > 0 AND put > 0 AND greatest(call, put) > 10
),
closest AS MATERIALIZED (
    SELECT term, min(abs(call - put)) AS gap FROM usable GROUP BY term
),
parity AS (
    SELECT term, avg(strike) AS strike, avg(call - put) / 100 AS difference
    FROM usable JOIN closest USING (term)
    WHERE abs(call - put) = gap
    GROUP BY term
),
expiries AS (
    SELECT (A_YEAR - 1900) * 16 + A_MONTH AS month, make_date(A_YEAR, A_MONTH, A_DAY) AS expiry
    FROM read_csv($folder || '/Expiration_Dates.txt', delim = '\t', header = true)
),
horizons AS (
    SELECT
        parity.*,
        make_date((term >> 21) + 1900, (term >> 17) & 15, (term >> 12) & 31) AS day,
        expiry - day - 4.5::DOUBLE / 24 AS days
    FROM parity JOIN expiries ON month = (term & 4095)
    WHERE expiry - day >= 2
),
fixings AS (
    SELECT
        strptime("Date", '%d.%m.%Y')::DATE AS day,
        CASE name WHEN 'ON' THEN 1 WHEN '1Wk' THEN 7 WHEN '2Y' THEN 720
            ELSE 30 * rtrim(name, 'M')::INT END AS tenor,
        rate::DOUBLE / 100 AS rate
    FROM read_csv($folder || '/*/euribor_*.txt', delim = '\t', header = true, all_varchar = true)
    UNPIVOT (rate FOR name IN (COLUMNS(* EXCLUDE ("Date"))))
),
curves AS (
    SELECT
        *,
        lead(tenor, 1, 99999) OVER curve AS next_tenor,
        coalesce((lead(rate) OVER curve - rate) / (next_tenor - tenor), 0) AS slope
    FROM fixings
    WINDOW curve AS (PARTITION BY day ORDER BY tenor)
),
forwards AS MATERIALIZED (
    SELECT
        term, horizons.day, days,
        exp((rate + slope * (days - tenor)) * days / 365) AS growth,
        strike + growth * difference AS forward
    FROM horizons JOIN curves ON horizons.day = curves.day AND days >= tenor AND days < next_tenor
),
centres AS MATERIALIZED (
    SELECT term, max(strike) AS k0
    FROM usable JOIN forwards USING (term)
    WHERE strike <= forward
    GROUP BY term
),
strips AS (
    SELECT
        term, strike, k0,
        CASE WHEN strike < k0 THEN put WHEN strike > k0 THEN call ELSE (call + put) / 2 END AS price
    FROM pairs JOIN centres USING (term)
    WHERE strike = k0 OR price >= 50
),
widths AS (
    SELECT
        *,
        lag(strike) OVER strip AS below,
        lead(strike) OVER strip AS above,
        coalesce((above - below) / 2, above - strike, strike - below) AS width
    FROM strips
    WINDOW strip AS (PARTITION BY term ORDER BY strike)
),
sums AS (
    SELECT term, k0, sum(width * price / strike / strike) / 100 AS total
    FROM widths
    GROUP BY term, k0
    HAVING min(strike) < k0 AND max(strike) > k0
),
subindices AS (
    SELECT day, days, 2 * growth * total - (forward / k0 - 1) ** 2 AS total_variance
    FROM sums JOIN forwards USING (term)
    WHERE total_variance > 0
),
neighbours AS (
    SELECT
        day, days,
        lead(days) OVER listing AS next_days,
        (next_days - 30) / (next_days - days) AS weight,
        weight * total_variance + (1 - weight) * lead(total_variance) OVER listing AS blend
    FROM subindices
    WINDOW listing AS (PARTITION BY day ORDER BY days)
),
main AS (
    SELECT day, arg_min(blend, days) * 365 / 30 AS variance
    FROM neighbours
    WHERE next_days >= 30
    GROUP BY day
)
SELECT count(*), avg(100 * sqrt(variance)) FROM main WHERE variance > 0
