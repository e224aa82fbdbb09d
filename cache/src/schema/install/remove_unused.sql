DECLARE
  into_feed text;
  unused record;
BEGIN
  SELECT 'INTO ' || relnamespace::regnamespace::text || '.calb_changes' INTO into_feed
  FROM pg_class WHERE oid = to_regclass('calb_changes');

  -- A partition's copy of a trigger goes with the original. Only triggers for rows are used.
  FOR unused IN
    WITH RECURSIVE used (name, id) AS (
      SELECT name, to_regclass(table_name)::oid FROM (VALUES (NULL, NULL)@watches@
      ) declared (name, table_name)
      UNION SELECT name, inhrelid FROM used JOIN pg_inherits ON inhparent = id)
    SELECT tgname, tgrelid::regclass AS id FROM pg_trigger JOIN pg_proc ON pg_proc.oid = tgfoid
    WHERE proname ~ '^calb_[0-9a-f]{12}' AND strpos(prosrc, into_feed) > 0 AND tgparentid = 0
      AND NOT EXISTS (
        SELECT FROM used WHERE id = tgrelid AND starts_with(tgname, name) AND tgtype & 1 <> 0)
  LOOP
    EXECUTE format('DROP TRIGGER %I ON %s', unused.tgname, unused.id);
  END LOOP;

  FOR unused IN
    SELECT oid::regprocedure AS id FROM pg_proc
    WHERE proname ~ '^calb_[0-9a-f]{12}' AND strpos(prosrc, into_feed) > 0
      AND oid NOT IN (SELECT tgfoid FROM pg_trigger)
  LOOP
    EXECUTE format('DROP FUNCTION %s', unused.id);
  END LOOP;
END;
