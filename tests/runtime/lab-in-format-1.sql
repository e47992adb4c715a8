-- A store in format 1, from the example lab-vfa with one result. Never edit it.
PRAGMA application_id = 1145653075;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE events (
        id INTEGER PRIMARY KEY AUTOINCREMENT, reactor TEXT NOT NULL, time REAL NOT NULL,
        plant_time REAL NOT NULL, kind TEXT NOT NULL, message TEXT NOT NULL, subject TEXT,
        severity TEXT, who TEXT, old TEXT, new TEXT, note TEXT, command TEXT
    );
INSERT INTO "events" VALUES(1,'pilot',1.79787003991469907762e+09,0.0,'start','Starting in auto (the config''s start_mode)',NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "events" VALUES(2,'pilot',1.79787003998701882361e+09,0.0,'sample','vfa entered: 9 mmol/L (540.5 mg/L), sampled 0.0 h before','vfa',NULL,'operator',NULL,'9.0',NULL,'{"type":"sample","signal":"vfa","value":9.0,"age":0.0}');
INSERT INTO "events" VALUES(3,'pilot',1.79787004017759370804e+09,0.0,'exit','The pump could NOT be parked as the service ends',NULL,NULL,NULL,NULL,NULL,NULL,NULL);
CREATE TABLE history (reactor TEXT NOT NULL, time REAL NOT NULL, data TEXT NOT NULL);
INSERT INTO "history" VALUES('pilot',1.79787003998984932897e+09,'{"plant_time":0.0,"mode":"auto","state":"connecting","controlled":"vfa","setpoint":7.993072670352362,"output":null,"feed":null,"limit":null,"methane":null,"vfa":null}');
CREATE TABLE journal (
        id INTEGER PRIMARY KEY, reactor TEXT NOT NULL, time REAL NOT NULL, chapter BLOB NOT NULL
    );
INSERT INTO "journal" VALUES(1,'pilot',1.79787003992644214625e+09,X'7801B5544D6FDB300CFD2B81CE4691B558BAF9BA1FB1435118B44DDB4264C9D34782C2C87FDFA364A70D76DEC9A445918F8F8F5A553771775E9CB651D5AB327495CF59DB5ED5AA2543B6E35E556A214F3347F641CE831E2D19445C06C261E0B865787DFAF9F3E5F8FA7C7A3DBE7C7F7E393D57CABA59E7E0E3D3E947A546D256D5DF9E8E95EAD9D087AA8F624F4CBD776E56B54DC654AAF5746655479FB852283C91E5A6258185F8D30D45234544AC4019F07DB896537A97C6693F08B373115E3E091A5D6DF695343ACF78C46C5A1E9CDF0F470A8D75A0A46417D773C7C2554E243F52484245F607E6BE5CF8741F2E848E2248DCC2D97BB7DB85977CCDD098036EE8D2B581FDA5D00E9743D433FA9629080767BD2C984FFDF65EA9819201B00235A405F77490FCAB9A5D8F9614A5E8645C8539D5396BB98BDA8EF8E99982C364D46FB0805F07D07088131F06ED433CE0B8C7DF80C8D6401D0D8EF75A8622540414521AA80011D5564C1ECCE58E32E14D88BC6C3FBE9206383ECAF5814CC0B48D0B6863735AEFCE0C582204A45ED28C14AB1A5C1229945E85F52DEF193511BD5D1E8CBB4A7777FF1E77F5CE8EA5870CB0D78146CFC26BBE8B52BDD797DC864B71497762AF5E63829F3566B279FE054ACFF0EFC0AE647363B9841B06ECC98673C86C6E0EB4DD3BCC78EFC7E85934B9B149D626DB698A65948162F250C036819CBA4BB1311422D0C307F63191078A55F6B3091389A0B3C497E9C105F5C63CA4EA5DF8C797B49097719B5851A03C00A2C27D39C5FC032674C44AAB5907CC5C7475219350BDD0E3E57929269688FD2E9A4AD188A0DCCC0039EDA6E7809DDD27228FCDFFAE82DE0C5FD8486BB0F100FA39DB70B02FD88C741709D6D146AFC57F5B55FC58D082A8979B05EF66FCBA54BFEEAB76882EAFD567C8A3FE6FEFB7BF0284D465');
INSERT INTO "journal" VALUES(2,'pilot',1.79787004017772722246e+09,X'780115894D0A80201046EFF2AD25DCE655A2C5205349D328390611DD3DDBBD9F0771E3B8979CD410B48938C4AC96B47145B0B3B103AB9DE9D7E981DD851150E928C270A86955925EAE85BA5E24ADFF71F00EB476F2837FE7F703615D2262');
CREATE TABLE reactors (name TEXT PRIMARY KEY, saved TEXT NOT NULL);
INSERT INTO "reactors" VALUES('pilot','{"controller":{"law":{"kind":"balanced","parameters":{"signal":"vfa","setpoint":7.993072670352362,"nominal":0.68,"gain":1.0,"delay":0.0,"headroom":null,"brake":true,"methane_band":0.06},"state":{"base":null,"brake":0.0,"rough":null,"smooth":0.0,"since":0.0,"wait":1.0,"wait_before":0.0,"gas_now":null,"gas_recent":0.0,"gas_usual":0.0,"feed_now":0.0,"feed_recent":0.0,"scatter":0.0,"error":0.0,"gain":0.0,"lag":0.0}},"observers":{},"estimates":{},"skipped":[],"fault":null,"supervisor":{"mode":"auto","state":"connecting","reason":"Connecting to the plant","blind_for":null,"latched":null},"time":{"now":0.0,"since_step":0.0,"usual":0.0,"started":false,"lost":true,"broken":true},"pump":{"found":null,"feed":0.0,"known":false,"flowing":false,"fed":0.0,"wrong_for":0.0,"disagrees":false},"drive":{"output":null,"written":false,"manual":null,"demand":null,"wanted":0.0,"offset":0.0,"fading":0.0,"handover":null,"limit":null},"annunciator":{"saturated_for":0.0,"cut_lasts":0.0},"guard":{"vfa_share":1.0,"ph_share":1.0,"stalled_for":0.0,"dosed_for":0.0,"doses":0,"floor":0.0},"signals":{"methane":{"quality":"missing","value":null,"raw":null,"entered":null,"age":0.0,"flat":0.0,"fresh":false},"vfa":{"quality":"missing","value":null,"raw":null,"entered":9.0,"age":0.0,"flat":0.0,"fresh":true}},"levels":{},"alarms":{}},"configured_law":{"kind":"balanced","parameters":{"signal":"vfa","setpoint":7.993072670352362,"nominal":0.68,"gain":1.0,"delay":0.0,"headroom":null,"brake":true,"methane_band":0.06}},"applied":2,"clock":null,"scanned":null,"columns":["plant_time","mode","state","controlled","setpoint","output","feed","limit","methane","vfa"]}');
CREATE INDEX history_by_time ON history (reactor, time);
CREATE INDEX events_by_time ON events (reactor, time);
CREATE INDEX journal_by_time ON journal (reactor, time);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('events',3);
COMMIT;
