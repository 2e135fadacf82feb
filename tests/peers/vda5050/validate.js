// Checks messages against the 2.0 schemas inside vda-5050-lib. Reads [[topic, message], ...] from standard
// input, and prints what is wrong, as a list.
const validators = require("vda-5050-lib/common/vda-5050-validators-2.0");

const problems = JSON.parse(require("fs").readFileSync(0)).flatMap(([topic, message]) => {
  const validate = validators["validate" + topic[0].toUpperCase() + topic.slice(1)];
  return validate(message) ? [] : [[topic, validate.errors]];
});
console.log(JSON.stringify(problems));
