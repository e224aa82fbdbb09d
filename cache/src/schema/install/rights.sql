-- A trigger's function runs with its owner's rights. If those do not let it write to the feed,
-- every write to its table fails. So we give it another owner, or else the install fails.
DECLARE
  feed record;
  report record;
  heir regrole;
BEGIN
  SELECT oid, relnamespace, relnamespace::regnamespace::text AS schema, relowner
  INTO feed FROM pg_class WHERE oid = to_regclass('calb_changes');

  FOR report IN
    SELECT DISTINCT tgfoid::regprocedure AS id, proowner AS owner, tgrelid::regclass AS target, relowner
    FROM (VALUES (NULL)@watches@
    ) declared (table_name)
    JOIN pg_class ON pg_class.oid = to_regclass(table_name)
    JOIN pg_trigger ON tgrelid = pg_class.oid JOIN pg_proc ON pg_proc.oid = tgfoid
    WHERE proname ~ '^calb_[0-9a-f]{12}' AND NOT pg_is_in_recovery()
      AND strpos(prosrc, 'INTO ' || feed.schema || '.calb_changes') > 0
  LOOP
    -- The table's owner comes first, since it lasts as long as the table. A superuser's function
    -- stays as it is.
    FOR heir IN
      SELECT candidate FROM unnest(ARRAY[
        (SELECT oid FROM pg_roles WHERE oid = report.owner AND rolsuper),
        report.relowner,
        report.owner,
        (SELECT oid FROM pg_roles WHERE rolname = current_user)]) candidate
      WHERE has_table_privilege(candidate, feed.oid, 'INSERT')
        AND has_schema_privilege(candidate, feed.relnamespace, 'USAGE')
    LOOP
      BEGIN
        IF heir <> report.owner THEN
          EXECUTE format('ALTER FUNCTION %s OWNER TO %s', report.id, heir);
        END IF;
        EXIT;
      EXCEPTION WHEN insufficient_privilege THEN heir := NULL;
      END;
    END LOOP;
    IF heir IS NULL THEN
      RAISE insufficient_privilege USING MESSAGE = format(
        'writes to %1$s would fail, since its trigger runs as %3$s, which cannot write to the feed; '
        'GRANT USAGE ON SCHEMA %2$s TO %3$s, and GRANT INSERT ON %2$s.calb_changes TO %3$s',
        report.target, feed.schema, report.owner::regrole);
    END IF;
  END LOOP;

  -- pg_restore turns this setting off. An insert to which the feed's policy applies would then fail.
  FOR report IN
    SELECT oid::regprocedure AS id FROM pg_proc
    WHERE proname ~ '^calb_[0-9a-f]{12}' AND NOT pg_is_in_recovery()
      AND strpos(prosrc, 'INTO ' || feed.schema || '.calb_changes') > 0
      AND pg_has_role(proowner, 'USAGE') AND NOT pg_has_role(proowner, feed.relowner, 'USAGE')
      AND NOT coalesce('row_security=on' = ANY(proconfig), false)
  LOOP
    EXECUTE format('ALTER FUNCTION %s SET row_security = on', report.id);
  END LOOP;
END;
