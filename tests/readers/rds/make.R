# Makes the files beside it, so that the tests need no R: Rscript make.R
frame <- data.frame(
  factor = factor(c("low", "high", NA), c("low", "middle", "high")),
  logical = c(TRUE, NA, FALSE),
  integer = c(1L, NA, 3L),
  double = c(0.1, NA, NaN),
  counting = 1:3,
  date = as.Date(c("2021-06-15", NA, "9999-12-31")),
  moment = as.POSIXct(c("2021-06-15 09:30:00.5", NA, "2021-01-01 00:00:00"), "America/New_York"),
  text = c(" K\u00f6ln", NA, "NA"),
  latin = iconv(c("K\u00f6ln", NA, ""), "UTF-8", "latin1")
)
frame$spelt <- as.character(c(1L, NA, 100000L))
frame$stay <- as.difftime(c(12, 36, NA), units = "hours")
frame$idate <- structure(c(18793L, NA, 0L), class = c("IDate", "Date"))
frame$clock <- structure(c(34200, NA, 0), units = "secs", class = c("hms", "difftime"))
# The bits of 39732311000001104, 39732311000001105 and bit64's NA.
hex <- "008d28538b42aa50008d28538b42aa518000000000000000"
bits <- as.raw(strtoi(substring(hex, seq(1, 47, 2), seq(2, 48, 2)), 16))
frame$code <- structure(readBin(bits, "double", 3, endian = "big"), class = "integer64")
frame$haven <- structure(
  c(2, 1, 9), labels = c(male = 1, female = 2, refused = 9), na_values = 9,
  class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double")
)
frame$scaled <- scale(c(1, 2, 3))
frame$with_na <- addNA(factor(c("a", NA, "b")))
frame$list <- list(1, "a", 2:3)
frame$matrix <- matrix(1:6, 3)
frame$nested <- data.frame(a = 1:3)
class(frame) <- c("tbl_df", "tbl", "data.frame")
saveRDS(frame, "frame.rds")
saveRDS(mtcars[1:2, 1:2], "named-rows.rds", version = 2, compress = "xz")
saveRDS(mtcars[0, 1:2], "no-rows.rds")
saveRDS(list(a = 1:2, b = 3:4), "list.rds")
saveRDS(matrix(1:4, 2), "matrix.rds")
saveRDS(function() stop("run"), "function.rds")
save(frame, file = "workspace.RData")
