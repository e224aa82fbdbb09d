DECLARE
  feed text;
  fragile record;
BEGIN
  SELECT relnamespace::regnamespace::text INTO feed
  FROM pg_class WHERE oid = to_regclass('calb_changes');

  -- A function without a handler makes writes fail once a column that it reads is gone.
  FOR fragile IN
    SELECT oid::regprocedure AS id, definition FROM (VALUES (NULL, NULL)@watches@
    ) declared (name, definition) JOIN pg_proc ON proname = name
    WHERE strpos(prosrc, 'INTO ' || feed || '.calb_changes') > 0
      AND strpos(prosrc, 'EXCEPTION WHEN') = 0 AND NOT pg_is_in_recovery()
  LOOP
    BEGIN
      EXECUTE format('CREATE OR REPLACE FUNCTION %s %s',
        fragile.id, replace(fragile.definition, '@feed@', feed));
    -- This is an improvement, which must not stop a server that lacks the rights for it.
    EXCEPTION WHEN insufficient_privilege THEN NULL;
    END;
  END LOOP;
END;
